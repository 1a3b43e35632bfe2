"""Reading stores and measured isotherms, and writing exports."""
