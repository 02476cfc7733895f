"""Forces and sources inside a region."""
