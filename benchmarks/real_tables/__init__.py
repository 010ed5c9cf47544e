"""How short the sets are on real tables: docs/real-tables.md."""
