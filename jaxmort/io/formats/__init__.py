"""From the bytes of a text file, a workbook or a Parquet file to a `Table` of cells."""
