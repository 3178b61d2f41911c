"""What every stage needs: errors, settings, the cell grid, tail bounds, safe writes and text."""
