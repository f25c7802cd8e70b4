"""`certify`: the tightest limits that the time allows. Nothing else plans by the clock."""
