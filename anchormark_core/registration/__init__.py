"""Offering the poses that a copy may have, for others to judge: from its pixels (`search`), or the paper's way (`latent`)."""
