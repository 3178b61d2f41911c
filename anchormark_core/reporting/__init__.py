"""Results for people: the report, the notice, the table and the spreadsheet."""
