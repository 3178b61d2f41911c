"""Finding the pose of a copy: in pixels for pixel readers (`scan`, `refine`), or the paper's way (`latent`)."""
