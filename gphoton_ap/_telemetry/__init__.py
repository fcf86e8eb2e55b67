"""The pipeline from raw telemetry to photons on the sky."""
