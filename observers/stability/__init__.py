"""The comparison system that widths obey, and the certificate that they settle."""
