"""Loss-minimising switching and DER schedules for OpenDSS feeders."""
