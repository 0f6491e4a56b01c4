"""Text in a legacy code page keeps its letters."""

import pytest

from rankmend import InputError
from rankmend.io.formats.encodings import to_utf8
from rankmend.spec import InputSpec


def table(words):
    return "site;a;b\r\n" + "".join(f"{word};1,5;2\r\n" for word in words.split())


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", "北京 上海 广州 深圳"),
        ("gbk", "温度(℃)"),
        # The bytes of the first character are those of a UTF-8 "é".
        ("gbk", "茅台 温度 湿度"),
        ("gb18030", "北京 上海 广州 𠮷"),
        ("cp950", "台北 高雄 溫度"),
        ("cp932", "東京 大阪 さいたま"),
        ("euc_jp", "東京 大阪 さいたま"),
        ("cp949", "서울 부산 대구 인천"),
        ("cp1251", "Омск"),
        ("cp1251", "ТЕМПЕРАТУРА Київ"),
        ("koi8-r", "Москва Казань Самара"),
        ("cp866", "Москва Казань Самара"),
        ("cp1250", "Łódź Wrocław Gdańsk Białystok"),
        ("cp1253", "Αθήνα Πάτρα Θεσσαλονίκη"),
        ("cp1254", "İstanbul Eskişehir Muğla Diyarbakır Şanlıurfa Çankırı"),
        ("cp1255", "ירושלים חיפה אשדוד נתניה רחובות"),
        ("cp1256", "القاهرة الرياض دبي"),
        ("cp874", "กรุงเทพ เชียงใหม่"),
        ("iso8859_5", "Москва Казань Самара Новосибирск Екатеринбург Красноярск Воронеж Волгоград Ростов Саратов"),
        ("cp850", "Zürich Köln Gießen München"),
        ("mac_roman", "Zürich Genève Köln Orléans"),
    ],
)
def test_code_pages(encoding, words):
    converted, found, (notice,) = to_utf8(table(words).encode(encoding), InputSpec())
    assert (converted.decode(), found) == (table(words), encoding) and encoding in notice.message


WESTERN = "°C µg/m³ € £5 ± ½ Ø à Ås m² m³h Nº ÉTÉ Größe AÇÃO São ¿Qué? “a” – Þórður œuf Ærø l’été Väärä Fidži äöü ¢"


@pytest.mark.parametrize("words", [*WESTERN.split(), WESTERN])
def test_western_text_stays_western_however_short(words):
    assert to_utf8(table(words).encode("cp1252"), InputSpec())[:2] == (table(words).encode(), "cp1252")


def test_words_far_into_a_file_count():
    text = table("a " * 30_000 + "Москва Казань")
    assert to_utf8(text.encode("cp1251"), InputSpec())[0].decode() == text


@pytest.mark.parametrize("words", ["Zürich Genève", "Москва Казань", "北京 上海 广州"])
def test_utf8_with_a_stray_byte_is_no_code_page(words):
    with pytest.raises(InputError, match="stray byte"):
        to_utf8(table(words).encode() + b"No\xebl;1;2\r\n", InputSpec())
