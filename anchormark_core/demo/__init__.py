"""A tiny latent diffusion model that paints landscapes, for trying the pack without a checkpoint."""
