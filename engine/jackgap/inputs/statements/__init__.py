"""Read a broker's account statement as portfolio weights, from market values or from shares."""
