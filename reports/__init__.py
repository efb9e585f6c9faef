"""Read-only views of the ledger. A new report is a file in `kinds` and a line here."""

REPORTS = {
    "management": "For a board: return, dividend, capital, run-off and clients",
    "margin": "Margin held, what the CSAs and CCPs ask for, and today's calls",
    "clearing": "By CCP: cleared CVA and MVA, margin, default fund and losses",
    "allocation": "Reserves and risk margin by netting set and deal",
    "hurdle": "What shareholders earned against the hurdle rate",
    "dividends": "What can be paid out, now and in run-off",
    "wealth": "Wealth moved to shareholders and creditors",
    "explain": "Why reserves, risk margin and CET1 moved",
    "balance-sheet": "The balance sheet, and the bridge to CET1",
    "frameworks": "The booked XVAs beside those of other frameworks",
    "wrong-way": "The part of each figure that is due to wrong-way risk",
}
