"""Components, systems and the declarations they are written with."""
