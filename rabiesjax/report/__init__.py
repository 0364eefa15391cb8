"""Results as text, tables and figures. The only part of the package that imports matplotlib."""
