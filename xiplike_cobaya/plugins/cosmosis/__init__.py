"""CosmoSIS modules. CosmoSIS loads each by its path, so their imports are absolute."""
