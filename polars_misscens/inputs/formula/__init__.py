"""Formulas: their two sides, the evaluation of terms, and designs. Only this folder knows patsy."""
