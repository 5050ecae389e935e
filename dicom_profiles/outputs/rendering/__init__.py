"""Pictures of a result, drawn with Pillow in the aligned head's planes. They serve the captures and the report."""
