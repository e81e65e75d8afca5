apiVersion: v2
name: spirofhir
description: Measures, grades and scores spirometry, and issues it as FHIR, CDA, HL7 v2 and PDF
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.30.0-0"
keywords: [spirometry, fhir, hl7]
