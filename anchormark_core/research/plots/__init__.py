"""The figures that nodes show. Matplotlib is slow to import, so import these modules where a figure is drawn."""
