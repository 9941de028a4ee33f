"""Users' tables in any format: separated text, GSLIB, Excel and Parquet."""
