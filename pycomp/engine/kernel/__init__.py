"""The compiled kernel. It knows no model: it calls the functions of one by address."""
