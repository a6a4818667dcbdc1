"""Terms of a model: their bases, penalties, shapes and lowest values. No pandas, no solving."""
