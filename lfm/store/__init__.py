"""One DuckDB file per run, and the ledger over them."""
