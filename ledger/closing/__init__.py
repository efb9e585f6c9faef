"""The rules of the daily close: which days are due, and what each needs before it may close."""
