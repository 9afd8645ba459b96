"""The LSD and LSD/OTB models: fitting, uncertainty and repeat usage. No I/O."""
