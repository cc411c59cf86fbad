"""Understanding the web's content: URLs and links, HTML and CSS, media types."""
