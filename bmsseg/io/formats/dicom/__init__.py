"""DICOM, through pydicom. Only pixels and geometry are taken: nothing about the patient."""
