"""Reading the same copies with earlier commits and with this code. Totals can look level while single copies are lost."""
