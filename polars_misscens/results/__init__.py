"""What a fit returns: tables, summaries, plots and saving."""
