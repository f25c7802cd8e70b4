"""A broker's statement as weights: from market values, or from shares at the last prices."""
