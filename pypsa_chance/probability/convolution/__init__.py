"""The distribution of a sum of errors, by convolution or by sampling."""
