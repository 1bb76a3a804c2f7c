# Matter rules the early universe, as DESI assumes.
early_matter: 'lambda w0, wa: 0 if w0 + wa < 0 else -np.inf'
