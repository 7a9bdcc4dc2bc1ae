"""How results are shown: sentences, tables, charts, workbooks and the report."""
