"""Tables as people lay them out, in text, workbooks, Parquet and JSON: titles, headers, labels and number formats."""
