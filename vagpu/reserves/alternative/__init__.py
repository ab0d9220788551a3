"""The Alternative Methodology of AG 43 Appendix 4 and VM-21 Section 7."""
