"""The margin, certificates and the robustness check."""
