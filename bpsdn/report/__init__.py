"""Reports: tables, figures and the page that holds them."""
