"""Audio that follows a ranking. Arrays go in and come out: nothing here touches a file or a socket."""
