"""The record of what was really sealed, against which a copy that carries a mark is compared."""
