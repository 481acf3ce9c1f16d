"""What `render` shows. The drawing libraries load only when a picture is asked for."""
