<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds nothing: it pins the jars that `crate tools install verapdf` fetches. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>crate-server</groupId>
  <artifactId>verapdf-worker</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.verapdf</groupId><artifactId>validation-model</artifactId><version>1.28.2</version>
    </dependency>
  </dependencies>
</project>
