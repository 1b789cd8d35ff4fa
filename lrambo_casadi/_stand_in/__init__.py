"""What both hosts need to take Ipopt's place: its names, its output file, a view of each solve."""
