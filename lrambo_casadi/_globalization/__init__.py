"""What makes steps converge from afar: merit functions, line searches, the filter and the stall monitor."""
