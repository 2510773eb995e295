"""The models that follow no single score, each whole in a folder of its own."""
