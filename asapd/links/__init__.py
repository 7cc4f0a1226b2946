"""What both ends of a link to other software share: sessions and message layouts."""
