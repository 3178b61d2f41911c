"""Making a sealed file ready to publish: labels in, the workflow out, and Content Credentials last. No pixel is encoded again."""
