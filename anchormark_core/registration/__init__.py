"""Finding the poses that a copy may have: from its pixels (`search`), or the paper's way (`latent_rotation`)."""
