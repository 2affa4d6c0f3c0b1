"""From a config to stored records: plan, generate, attack, score."""
