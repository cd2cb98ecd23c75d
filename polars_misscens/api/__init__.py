"""The entry points. Each joins the steps: read the table, complete the outcomes, estimate, and wrap the result."""
