"""Pure JAX functions of one schedule: laws, losses, life tables and their summaries."""
