"""The paper's simulation study: each method beside the pooled analysis of the same synthetic draws."""
