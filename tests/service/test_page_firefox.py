"""The page's main path in a real Firefox."""

import numpy as np
import pandas as pd

from tests import firefox
from tests.logs import station
from tests.serving import until


def test_from_a_file_to_its_download(plain_server, tmp_path):
    log = station(200)
    log.assign(a=log.a.mask((np.arange(200) // 10) == 5, -200)).to_csv(tmp_path / "log.csv")
    with firefox.running(tmp_path) as browser:
        browser.call("Navigate", url=plain_server.url)
        browser.type("//input[@id='file']", str(tmp_path / "log.csv"))
        browser.click("//button[.='Treat -200 as a gap']")
        browser.element("//button[small='10 gaps']")
        browser.click("//button[.='Mend']")
        browser.click("//div[@aria-label='The outages']//button")
        browser.element("//div[@id='active-cell'][@data-cell='50,0'][@class='filled']")
        browser.element("//section[@aria-label='Each series']//canvas")
        browser.click("//button[.='Download the mended file']")
        saved = tmp_path / "log-mended.csv"
        until(lambda: saved.exists() and saved.stat().st_size and not list(tmp_path.glob("*.part")))
        assert not browser.call("ExecuteScript", script="return document.querySelector('.problem:not(:empty)')")
    assert np.abs(pd.read_csv(saved).a.to_numpy() - log.a).max() < 0.6
