"""The paper's numerical section and its Appendix B, repeated."""
