"""Reading a formula through an allow-list, and turning its terms into columns."""
