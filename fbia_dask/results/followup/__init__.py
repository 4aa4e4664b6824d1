"""From a network to a finding: its samples, traits, and replication in another study."""
